modules += {
  '_networks': [
    'adjacency',
    'configuration',
    'contact_sums',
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
