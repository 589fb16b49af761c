/* Drops all Go code and data: the constructor that would start the runtime, and
   thousands of relocations that every process would pay for. */
SECTIONS {
    /DISCARD/ : { *go.o(*) }
} INSERT BEFORE .init_array;
