/* A library for dlopen. Its TLS is too big for the loader's spare static room. */
static __thread void *slots[1024];

void **plugin_slots(void)
{
    return slots;
}
