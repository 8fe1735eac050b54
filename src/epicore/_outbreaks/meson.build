modules += {
  '_outbreaks': [
    'branching',
    'final_size',
    'generations',
    'sellke',
  ],
}
