modules += {
  '_outbreaks': [
    'final_size',
    'sellke',
  ],
}
