"""The public functions that need the engine. They take an exercise or results in any form, and hand on."""
