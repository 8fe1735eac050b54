includes = include_directories('include')
libm = cc.find_library('m', required: false)

# The vector code is compiled once per instruction set, and chosen at run time.
vector_sources = files('include/vector/binomials.c', 'include/vector/lanes.c')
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

list = 'import glob, sys; print(*sorted(glob.glob(sys.argv[1])))'
foreach source : run_command(py, '-c', list, '*.pyx', check: true).stdout().split()
  py.extension_module(
    source.split('.')[0],
    source,
    include_directories: includes,
    dependencies: libm,
    link_with: source == '_vector.pyx' ? lanes : [],
    subdir: 'epicore',
    install: true,
  )
endforeach

py.install_sources('__init__.py', 'py.typed', subdir: 'epicore')
