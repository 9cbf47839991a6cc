import typer

calibrate_app = typer.Typer()
import_app = typer.Typer()
