from spa_gen.cli import main

main(prog_name="spa-gen")
