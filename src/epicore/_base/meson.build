modules += {
  '_base': [
    'duration',
    'histogram',
    'kernel',
    'stream',
  ],
}
