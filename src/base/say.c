#include "base/say.h"

#include "base/writer.h"

#include <unistd.h>

void say(const char *format, ...)
{
    char text[512], line[640];
    struct writer message = WRITER_TO_ARRAY(text);
    va_list arguments;
    va_start(arguments, format);
    writer_print_list(&message, format, arguments);
    va_end(arguments);

    struct writer output = WRITER_TO_FD(STDERR_FILENO, line);
    writer_print(&output, "cgc: ");
    writer_plain_text(&output, message.buffer, message.length);
    writer_print(&output, "\n");
    writer_flush(&output);
}
