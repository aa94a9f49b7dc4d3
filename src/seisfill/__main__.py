from seisfill.cli import main

main(prog_name="seisfill")
