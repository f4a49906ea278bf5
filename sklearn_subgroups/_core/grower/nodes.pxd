# A tree's array of nodes as a C array. A typed view of it would cost more than a small tree does.

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

from .common cimport Node


cdef inline Node* first_node(nodes, node_dtype) except NULL:
    """Return a pointer to the first node, which is valid for as long as ``nodes`` lives."""
    cdef Py_buffer view
    if nodes.dtype != node_dtype or not len(nodes):
        raise TypeError("Expected the nodes of a grown tree.")
    PyObject_GetBuffer(nodes, &view, PyBUF_SIMPLE)
    cdef Node* first = <Node*>view.buf
    PyBuffer_Release(&view)
    return first
