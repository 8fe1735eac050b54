/* A hint that memory will soon be used. The address need not be valid. */
#ifndef EPICORE_PREFETCH_H
#define EPICORE_PREFETCH_H

#ifdef __GNUC__
#define epi_prefetch(address) __builtin_prefetch(address)
#else
#define epi_prefetch(address) ((void)(address))
#endif

#endif
