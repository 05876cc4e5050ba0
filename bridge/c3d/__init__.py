"""C3D files, after the specification at c3d.org.

natgait reads the format itself, and ezc3d is its independent check in the tests. ezc3d 1.7.2
refuses MIPS files and scrambles those whose header and parameters disagree. Noticing that takes a
parser of both sections, and from there the frames are one numpy call, which is also several times
quicker.
"""
