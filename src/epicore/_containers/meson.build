modules += {
  '_containers': [
    'piecewise_linear',
  ],
}
