"""What the check of counts has said of each fit. A saved fit keeps it; a changed copy does not."""

import weakref

of_counts: weakref.WeakKeyDictionary[object, tuple[str, ...]] = weakref.WeakKeyDictionary()
