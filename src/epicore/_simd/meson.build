# The vector code is compiled once per instruction set, and chosen at run time.
vector_sources = files(
  'binomials.c',
  'guess.c',
  'lanes.c',
  'sparse.c',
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
  'dispatch.c',
  'single.c',
  vector_sources,
  c_args: steppers.length() > 0 ? ['-DEPI_X86_64'] : [],
  link_with: steppers,
  gnu_symbol_visibility: 'hidden',
)

modules += {'_simd': ['backend']}
