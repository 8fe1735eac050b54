project('downstream', 'c', 'cython', default_options: ['buildtype=release', 'c_std=c11'])

py = import('python').find_installation(pure: false)
headers = run_command(py, '-c', 'import epicore; print(epicore.get_include())', check: true)
include = '-I' + headers.stdout().strip()

cc = meson.get_compiler('c')
version = cc.get_define('EPICORE_API_VERSION', prefix: '#include "epicore/version.h"', args: include)
assert(version.to_int() >= 1, 'this project needs version 1 of the interface; upgrade epipy')

py.extension_module(
  '_runs',
  'downstream/_runs.pyx',
  # A fused multiply-add would change the last bits of the inline samplers.
  c_args: [include, cc.get_supported_arguments('-ffp-contract=off')],
  subdir: 'downstream',
  install: true,
)
py.install_sources('downstream/__init__.py', 'downstream/__main__.py', subdir: 'downstream')
