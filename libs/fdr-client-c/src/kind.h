/* A kind is the list of steps that pack its struct. Fields that lie side by side are one copy, padding included. */
#ifndef FC_KIND_H
#define FC_KIND_H

#include "client.h"

typedef enum fc_action { FC_COPY, FC_COPY_C_STRING, FC_COPY_ITEMS, FC_CONVERT } fc_action;

typedef struct fc_step {
  fc_action action;
  /* From the start of the struct, or of the item, that the step belongs to. */
  size_t offset;
  /* FC_COPY: the bytes. FC_COPY_ITEMS: from one item to the next. */
  size_t size;
  /* FC_CONVERT only. */
  size_t (*write)(const void *member, unsigned char *to, size_t room);

  /* The rest is for FC_COPY_ITEMS. These are as in `fc_field`, and `length` is that of an array in the struct. */
  int form;
  int count_type;
  size_t count_offset;
  size_t length;
  fc_view_ (*view)(const void *member);
  /* This many steps follow, which pack one item. */
  size_t item_steps;
  /* That is one copy, so that all the items are one copy too. */
  bool is_dense;
  /* Of one item's JSON. */
  size_t item_text_bytes;
} fc_step;

struct fc_kind {
  fc_fdr *fdr;
  uint16_t index;
  /* Not 0 if the record is just this many bytes of the struct, from `plain_offset` on. */
  uint32_t plain_bytes;
  size_t plain_offset;
  /* Of field names and punctuation in a record's JSON, without those of its lists' items. */
  size_t text_bytes;
  fc_kind *next;
  char name[FC_MAX_ID_LENGTH + 1];
  size_t step_count;
  fc_step steps[];
};

#endif
