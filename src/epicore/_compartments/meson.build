modules += {
  '_compartments': [
    'bytecode',
    'compiled_model',
    'couplings',
    'gillespie',
    'interventions',
    'metapopulation',
    'places',
    'tau_leap',
  ],
}
