includes = include_directories('.', 'include')
libm = cc.find_library('m', required: false)

# Cython's support code for memoryviews is compiled once, and not into every module.
support = custom_target(
  output: '_cyutility.c',
  command: [cython, '--generate-shared=@OUTPUT@'],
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

# A change to any declaration has every module translated again.
find = 'import glob, sys; print(*glob.glob("**/*.px[di]", root_dir=sys.argv[1], recursive=True))'
found = run_command(py, '-c', find, meson.current_source_dir(), check: true)
declarations = files(found.stdout().split())

foreach package, names : modules
  py.install_sources(package / '__init__.py', subdir: 'epicore' / package)
  if names.length() == 0
    continue
  endif

  # Cython takes longer to start than to translate a module, so one call does a whole package.
  sources = []
  outputs = []
  foreach name : names
    sources += package / name + '.pyx'
    outputs += name + '.c'
  endforeach
  translated = custom_target(
    input: sources,
    output: outputs,
    depend_files: declarations,
    command: [cython, directives, '--shared=epicore._cyutility', '-o', '@OUTDIR@', '@INPUT@'],
  )

  foreach k : range(names.length())
    name = names[k]
    py.extension_module(
      name,
      translated[k],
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
