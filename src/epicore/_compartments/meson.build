modules += {
  '_compartments': [
    'bytecode',
    'compiled_model',
    'couplings',
    'gillespie',
    'interventions',
    'metapopulation',
    'places',
    'state_space',
    'tau_leap',
    'uniformisation',
  ],
}
