"""``python -m mne_microstates`` is the ``mne-microstates`` command."""

from .commands import main

raise SystemExit(main())
