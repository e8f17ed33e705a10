import { parseRegExpLiteral } from "@eslint-community/regexpp";

type Next = (at: number) => boolean;

/** Matches as a plain backtracking engine does, and counts its steps: a measure of time that needs no clock. */
export function stepCounter(regexp: RegExp) {
  let text = "";
  let steps = 0;

  const either = (alternatives, next: Next): Next => {
    const branches = alternatives.map(({ elements }) =>
      elements.reduceRight((rest, node) => compile(node, rest), next),
    );
    return (at) => branches.some((branch) => branch(at));
  };

  function repeat({ element, min, max, greedy }, next: Next): Next {
    if (max === 1 && min === 0 && greedy) {
      const once = compile(element, next);
      return (at) => once(at) || next(at);
    }
    if (!element.type.startsWith("Character")) throw new Error(`a repeated group can take exponential time: ${regexp}`);
    const one = compile(element, () => true);
    return (at) => {
      let length = 0;
      while (length < max && one(at + length)) length++;
      for (let tried = 0; tried <= length - min; tried++) {
        if (next(at + (greedy ? length - tried : min + tried))) return true;
      }
      return false;
    };
  }

  function compile(node, next: Next): Next {
    if (node.type === "Group" || node.type === "CapturingGroup") return either(node.alternatives, next);
    if (node.type === "Quantifier") return repeat(node, next);
    if (node.kind === "start") return (at) => ++steps > 0 && at === 0 && next(at);
    if (node.kind === "end") return (at) => ++steps > 0 && at === text.length && next(at);
    if (node.kind === "lookahead") {
      const ahead = either(node.alternatives, () => true);
      return (at) => ahead(at) !== node.negate && next(at);
    }
    if (!node.type.startsWith("Character")) throw new Error(`cannot count the steps of ${node.raw}`);
    const single = new RegExp(node.raw, regexp.flags);
    const accepts = Array.from({ length: 128 }, (_, code) => single.test(String.fromCharCode(code)));
    return (at) => ++steps > 0 && accepts[text.charCodeAt(at)] === true && next(at + 1);
  }

  const match = either(parseRegExpLiteral(regexp).pattern.alternatives, () => true);
  return (ascii: string) => {
    text = ascii;
    steps = 0;
    return { matches: match(0), steps };
  };
}
