modules += {
  '_compartments': [
    'bytecode',
    'compiled_model',
    'gillespie',
    'interventions',
    'metapopulation',
    'places',
    'tau_leap',
  ],
}
