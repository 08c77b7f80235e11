// The page reads without this. It opens the folds around whatever a link points to, and all of them for printing.
"use strict";
{
  const reveal = (hash) => {
    const target = document.getElementById(hash.slice(1));
    if (!target?.closest("details")) return;
    for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    target.scrollIntoView();
  };
  reveal(location.hash);
  addEventListener("hashchange", () => reveal(location.hash));
  // A second click on a link changes no address.
  addEventListener("click", (event) => reveal(event.target.closest("a[href^='#']")?.hash ?? ""));

  let openedForPrint = [];
  addEventListener("beforeprint", () => {
    openedForPrint.push(...document.querySelectorAll("details:not([open])"));
    for (const fold of openedForPrint) fold.open = true;
  });
  addEventListener("afterprint", () => {
    for (const fold of openedForPrint) fold.open = false;
    openedForPrint = [];
  });
}
