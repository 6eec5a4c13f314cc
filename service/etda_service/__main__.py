from etda_service.cli import main

raise SystemExit(main())
