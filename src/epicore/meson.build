includes = include_directories('.', 'include')
libm = cc.find_library('m', required: false)

# Cython's support code for memoryviews is compiled once, and not into every module.
cython = meson.get_compiler('cython').cmd_array()
support = custom_target(
  output: '_cyutility.c',
  command: [cython, '-3', '-Xfreethreading_compatible=True', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', support, subdir: 'epicore', install: true)

# Each package adds the names of its Cython modules.
modules = {'': ['simulator']}
subdir('_base')
subdir('_containers')
subdir('_simd')
subdir('_compartments')
subdir('_chains')
subdir('_outbreaks')
subdir('_networks')
subdir('_infection_age')

foreach package, names : modules
  py.install_sources(package / '__init__.py', subdir: 'epicore' / package)
  foreach name : names
    py.extension_module(
      name,
      package / name + '.pyx',
      cython_args: '--shared=epicore._cyutility',
      include_directories: includes,
      dependencies: libm,
      link_with: package == '_simd' ? lanes : [],
      subdir: 'epicore' / package,
      install: true,
    )
    py.install_sources(package / name + '.pyi', subdir: 'epicore' / package)
  endforeach
endforeach

# These declarations and headers are the public Cython interface; the others are not installed.
py.install_sources(
  'py.typed',
  'random.pxd',
  'simulator.pxd',
  'status.pxd',
  subdir: 'epicore',
)
install_subdir('include/epicore', install_dir: py.get_install_dir() / 'epicore' / 'include')
