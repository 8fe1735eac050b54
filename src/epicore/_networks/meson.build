modules += {
  '_networks': [
    'adjacency',
    'configuration',
    'event_driven',
    'exposure',
    'random_graphs',
  ],
}
