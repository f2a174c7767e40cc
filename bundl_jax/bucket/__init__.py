"""Workdirs in Google Cloud Storage.

A bucket can neither rename a folder nor lock a file. So each host works in a local copy, which a
thread uploads, and the rest of the package sees only local paths.
"""
