modules += {
  '_compartments': [
    'bytecode',
    'compiled_model',
    'coupling_bands',
    'couplings',
    'euler_multinomial',
    'gillespie',
    'interventions',
    'rejection',
    'state_space',
    'tau_leap',
    'uniformisation',
  ],
}
