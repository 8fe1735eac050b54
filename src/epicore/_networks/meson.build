modules += {
  '_networks': [
    'adjacency',
    'configuration',
    'event_driven',
    'random_graphs',
  ],
}
