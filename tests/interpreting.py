"""What an interpreter does on their page."""

import json
import time

MODIFIERS = {"Control": 2, "Shift": 8}


def press(page, *keys):
    for combination in keys:
        *held, key = combination.split("+")
        page.send_key(key=key, code=f"Digit{key}" if key.isdigit() else key, modifiers=sum(map(MODIFIERS.get, held)))


def saved_file(page, folder, name=""):
    page.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
    page.value(f"byId('name').value = {json.dumps(name)}; byId('save').click()")
    path = folder / f"{name or 'supervisor'}.csv"
    for _ in range(1200):
        if path.exists() and path.stat().st_size:
            return path
        time.sleep(0.05)
    raise AssertionError(f"The page saved no {path.name}.")


def open_file(page, text):
    page.value(f"openFile(new File([{json.dumps(text)}], 'saved.csv'))")
    return page.texts("#message")[0]
