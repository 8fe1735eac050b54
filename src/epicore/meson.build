includes = include_directories('include')
libm = cc.find_library('m', required: false)

# The vector code is compiled once per instruction set, and chosen at run time.
vector_sources = files(
  'include/vector/binomials.c',
  'include/vector/guess.c',
  'include/vector/lanes.c',
)
vector_flags = {}
if host_machine.cpu_family() == 'x86_64'
  msvc = cc.get_argument_syntax() == 'msvc'
  vector_flags = {'4': msvc ? '/arch:AVX2' : '-mavx2', '8': msvc ? '/arch:AVX512' : '-mavx512f'}
endif
steppers = []
foreach width, flag : vector_flags
  steppers += static_library(
    'lanes' + width,
    vector_sources,
    c_args: ['-DEPI_WIDTH=' + width, flag],
    gnu_symbol_visibility: 'hidden',
  )
endforeach
lanes = static_library(
  'lanes',
  'include/vector/dispatch.c',
  'include/vector/single.c',
  vector_sources,
  c_args: steppers.length() > 0 ? ['-DEPI_X86_64'] : [],
  link_with: steppers,
  gnu_symbol_visibility: 'hidden',
)

# Cython's support code for memoryviews is compiled once, and not into every module.
cython = meson.get_compiler('cython').cmd_array()
support = custom_target(
  output: '_cyutility.c',
  command: [cython, '-3', '-Xfreethreading_compatible=True', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', support, subdir: 'epicore', install: true)

modules = [
  '_adjacency',
  '_city_chain',
  '_configuration',
  '_course',
  '_duration',
  '_final_size',
  '_gillespie',
  '_graphs',
  '_infection_age',
  '_kernel',
  '_leap',
  '_lookup',
  '_metapopulation',
  '_network',
  '_places',
  '_plan',
  '_program',
  '_reed_frost',
  '_sellke',
  '_sis_chain',
  '_sis_extinction',
  '_sis_laws',
  '_stream',
  '_tally',
  '_vector',
  '_volterra',
  'simulator',
]
foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: '--shared=epicore._cyutility',
    include_directories: includes,
    dependencies: libm,
    link_with: name == '_vector' ? lanes : [],
    subdir: 'epicore',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'epicore')
endforeach

# These declarations and headers are the public Cython interface; the others are not installed.
py.install_sources(
  '__init__.py',
  'py.typed',
  'random.pxd',
  'simulator.pxd',
  'status.pxd',
  subdir: 'epicore',
)
install_subdir('include/epicore', install_dir: py.get_install_dir() / 'epicore' / 'include')
