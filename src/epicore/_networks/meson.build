modules += {
  '_networks': [
    'adjacency',
    'configuration',
    'declared_model',
    'event_driven',
    'exposure',
    'node_actions',
    'node_clocks',
    'node_rates',
    'node_states',
    'random_graphs',
  ],
}
