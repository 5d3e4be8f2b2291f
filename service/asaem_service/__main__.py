from asaem_service.cli import main

raise SystemExit(main())
