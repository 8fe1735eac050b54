modules += {
  '_compartments': [
    'bytecode',
    'compiled_model',
    'gillespie',
    'metapopulation',
    'places',
    'tau_leap',
  ],
}
