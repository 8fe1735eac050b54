project('downstream', 'c', 'cython', default_options: ['buildtype=release', 'c_std=c11'])

py = import('python').find_installation(pure: false)
headers = run_command(py, '-c', 'import epicore; print(epicore.get_include())', check: true)

py.extension_module(
  '_runs',
  'downstream/_runs.pyx',
  c_args: ['-I' + headers.stdout().strip()],
  subdir: 'downstream',
  install: true,
)
py.install_sources('downstream/__init__.py', 'downstream/__main__.py', subdir: 'downstream')
