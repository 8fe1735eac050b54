modules += {
  '_chains': [
    'city_chain',
    'reed_frost',
    'sis_chain',
    'sis_distributions',
    'sis_extinction',
  ],
}
