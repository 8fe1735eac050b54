# The vector code is compiled once per instruction set, and chosen at run time.
vector_sources = files(
  'binomials.c',
  'guess.c',
  'lanes.c',
  'leaper.c',
  'sparse.c',
)
vector_flags = {}
dispatch_flags = []
msvc = cc.get_argument_syntax() == 'msvc'
if host_machine.cpu_family() == 'x86_64'
  dispatch_flags = ['-DEPI_X86_64']
  vector_flags = {'4': msvc ? '/arch:AVX2' : '-mavx2', '8': msvc ? '/arch:AVX512' : '-mavx512f'}
elif host_machine.cpu_family() == 'aarch64' and not msvc
  dispatch_flags = ['-DEPI_AARCH64']
  vector_flags = {'2': []} # NEON is in the baseline.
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
  c_args: dispatch_flags,
  link_with: steppers,
  gnu_symbol_visibility: 'hidden',
)

modules += {'_simd': ['backend']}
