from navest_ros.cli.main import main

main()
