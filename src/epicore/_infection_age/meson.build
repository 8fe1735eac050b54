modules += {
  '_infection_age': [
    'infection_profile',
    'thinning',
    'volterra',
  ],
}
