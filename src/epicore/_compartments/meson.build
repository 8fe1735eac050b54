modules += {
  '_compartments': [
    'bytecode',
    'compiled_model',
    'coupling_bands',
    'couplings',
    'gillespie',
    'interventions',
    'places',
    'rejection',
    'state_space',
    'tau_leap',
    'uniformisation',
  ],
}
