project(
  'epipy-sim',
  'c', 'cython',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

# A fused multiply-add rounds differently, and a run must not depend on the instruction set.
add_project_arguments(cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno'), language: 'c')

checked = get_option('boundscheck') ? 'True' : 'False'
cython = meson.get_compiler('cython').cmd_array() + ['-3', '-Xfreethreading_compatible=True']
directives = [
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xauto_pickle=False',
]

subdir('src/epicore')
install_subdir('src/epipy', install_dir: py.get_install_dir(), exclude_directories: '__pycache__')
