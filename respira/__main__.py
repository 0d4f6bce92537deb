from respira.cli import main

raise SystemExit(main())
