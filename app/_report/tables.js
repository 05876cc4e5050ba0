"use strict";
// A sortable table sorts by a click on a heading, and shows the rows that have all the words typed.
for (const table of document.querySelectorAll("table.sortable")) {
  const [heading, ...rows] = table.rows;
  const names = new Intl.Collator(undefined, { numeric: true });
  const compare = (a, b) => (Number.isNaN(a - b) ? names.compare(a, b) : a - b);
  [...heading.cells].forEach((cell, column) => {
    const button = document.createElement("button");
    button.append(...cell.childNodes);
    cell.append(button);
    button.onclick = () => {
      const sign = cell.ariaSort === "ascending" ? -1 : 1, text = (row) => row.cells[column].textContent;
      for (const other of heading.cells) other.ariaSort = null;
      cell.ariaSort = sign > 0 ? "ascending" : "descending";
      // Empty cells go last either way.
      rows.sort((a, b) => !text(a) - !text(b) || sign * compare(text(a), text(b)));
      heading.parentElement.append(...rows);
    };
  });
  const bar = document.createElement("p"), field = document.createElement("input"), count = document.createElement("span");
  Object.assign(field, { type: "search", placeholder: "Filter, such as: check left", ariaLabel: "Filter the rows" });
  bar.className = "filter";
  bar.append(field, count);
  table.parentElement.before(bar);
  field.oninput = () => {
    const words = field.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !words.every((word) => text.includes(word));
    }
    const shown = rows.filter((row) => !row.hidden).length;
    count.textContent = shown < rows.length ? ` ${shown} of ${rows.length} rows` : "";
  };
}
