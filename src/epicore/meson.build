includes = include_directories('include')
libm = cc.find_library('m', required: false)

list = 'import glob, sys; print(*sorted(glob.glob(sys.argv[1])))'
foreach source : run_command(py, '-c', list, '*.pyx', check: true).stdout().split()
  py.extension_module(
    source.split('.')[0],
    source,
    include_directories: includes,
    dependencies: libm,
    subdir: 'epicore',
    install: true,
  )
endforeach

py.install_sources('__init__.py', 'py.typed', subdir: 'epicore')
