// Makes each heading of the list of visits a button that sorts by its column. The list is saved in the order shown.
"use strict";

function makeVisitsSortable(section) {
  const headings = [...section.querySelectorAll("th")];
  const body = section.querySelector("tbody");
  const byRank = [...body.rows];
  const save = section.querySelector("#visits-save");
  const collator = new Intl.Collator(undefined, { numeric: true }); // so that F9 comes before F10

  function compare(one, other) {
    if ("number" in one.dataset) return one.dataset.number - other.dataset.number;
    return collator.compare(one.textContent, other.textContent);
  }

  // Rows that tie stay in order of rank, and blanks go last in either direction.
  function sortBy(column, isRising) {
    const isBlank = (row) => row.cells[column].textContent === "";
    const filled = byRank.filter((row) => !isBlank(row));
    filled.sort((one, other) => (isRising ? 1 : -1) * compare(one.cells[column], other.cells[column]));
    const rows = [...filled, ...byRank.filter(isBlank)];
    body.replaceChildren(...rows);

    for (const heading of headings) heading.removeAttribute("aria-sort");
    headings[column].setAttribute("aria-sort", isRising ? "ascending" : "descending");
    save.href = `data:text/csv;charset=utf-8,${save.dataset.header}${rows.map((row) => row.dataset.line).join("")}`;
  }

  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = heading.textContent;
    button.addEventListener("click", () => sortBy(column, heading.getAttribute("aria-sort") !== "ascending"));
    heading.replaceChildren(button);
  });
}

document.querySelectorAll("#visits").forEach(makeVisitsSortable);
