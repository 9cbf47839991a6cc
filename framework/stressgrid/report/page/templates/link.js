// Keeps the reader's choices after the # of the page's address, so that a reload or a link brings them back.

function writeLink() {
  const choices = {
    scenario: cells[state.cell].label,
    bank: banks.names[state.bank],
    group: state.group,
    search: state.search,
  };
  if (state.sort !== firstSort || state.rising !== startsRising(firstSort)) {
    choices.sort = state.rising ? state.sort : `-${state.sort}`;
  }
  const given = Object.entries(choices).filter(([, value]) => value);
  history.replaceState(null, "", `#${new URLSearchParams(given)}`);
}

// Returns what the link asks for and the page lacks.
function readLink() {
  const given = new URLSearchParams(location.hash.slice(1));
  const missing = [];
  function placeAmong(key, names) {
    const place = names.indexOf(given.get(key));
    if (place < 0 && given.has(key)) missing.push(`the ${key} "${given.get(key)}"`);
    return place < 0 ? null : place;
  }
  state.cell =
    placeAmong(
      "scenario",
      cells.map((cell) => cell.label),
    ) ?? data.first;
  state.group = banks.groups?.[placeAmong("group", banks.groups)] ?? "";
  state.search = given.get("search") ?? "";
  const sort = given.get("sort") ?? "";
  const column = bankColumn(sort.replace(/^-/, ""));
  state.sort = column ? column.name : firstSort;
  state.rising = column ? !sort.startsWith("-") : startsRising(firstSort);
  state.bank = placeAmong("bank", banks.names) ?? foundBanks()[0] ?? 0;
  return missing;
}
