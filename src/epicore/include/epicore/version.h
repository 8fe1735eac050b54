/* The version of the Cython interface, which epicore.API_VERSION gives at run time. */
#ifndef EPICORE_VERSION_H
#define EPICORE_VERSION_H

/* It rises when a declaration is added; none is ever changed or removed. */
#define EPICORE_API_VERSION 1

#endif
