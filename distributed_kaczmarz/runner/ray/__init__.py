"""All that imports Ray.

`local` starts a private Ray and `attach` joins a cluster; `pool` then runs the trials on either.
`submit` hands a whole job to a cluster. Only `internals` touches Ray's private parts.
"""
