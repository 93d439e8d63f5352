// Runs a user's formula on one observation. cuda_filters.formulas has turned it into instructions
// for a stack machine. All lanes run the same instruction, so threads do not diverge.
#pragma once
#include "logarithm.h"
#include "variables.h"

namespace cf {

// The first three push a value, the next five replace the top one, and the others replace the top two.
enum class Operation {
  number, row, variable,
  negate, abs, sqrt, log, exp,
  add, subtract, multiply, divide, min, max
};

struct Instruction {
  i32 operation, argument;  // a number's bits, a row of `kept`, or a Variable
};

CF_FN Floats of_one(Operation operation, Floats a) {
  switch (operation) {
    case Operation::negate: return -a;
    case Operation::abs: return magnitude(a);
    case Operation::sqrt: return square_root(a);
    case Operation::log: return logarithm(a);
    default: return exponential(a);
  }
}

CF_FN Floats of_two(Operation operation, Floats a, Floats b) {
  switch (operation) {
    case Operation::add: return a + b;
    case Operation::subtract: return a - b;
    case Operation::multiply: return a * b;
    case Operation::divide: return a / b;
    case Operation::min: return a == a ? lesser(a, b) : a;  // a missing value stays missing
    default: return a == a ? greater(a, b) : a;
  }
}

CF_FN Floats interpret(const Instruction* program, int length, Rows kept, Rows stack) {
  int depth = 0;
  for (int i = 0; i < length; ++i) {
    const Operation operation = (Operation)program[i].operation;
    const i32 argument = program[i].argument;
    if (operation == Operation::number) stack[depth++] = from_bits(Ints{} + argument);
    else if (operation == Operation::row) stack[depth++] = kept[argument];
    else if (operation == Operation::variable) stack[depth++] = evaluate((Variable)argument, kept);
    else if (operation < Operation::add) stack[depth - 1] = of_one(operation, stack[depth - 1]);
    else --depth, stack[depth - 1] = of_two(operation, stack[depth - 1], stack[depth]);
  }
  return stack[0];
}

}  // namespace cf
