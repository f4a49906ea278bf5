# Scratch memory for kernels, owned by Python so that it is freed with the kernel's object.

from cpython.bytearray cimport PyByteArray_AS_STRING


cdef inline void* allocate(list owner, Py_ssize_t n_bytes) except NULL:
    """Zeroed bytes that start on a cache line, and last as long as ``owner``."""
    # The spare line at the end keeps other threads' buffers off our last one.
    buffer = bytearray(n_bytes + 128)
    owner.append(buffer)
    return <void*>((<size_t>PyByteArray_AS_STRING(buffer) + 63) & ~<size_t>63)
