# A call's arguments outlive its result here, so no file call needs a wrapper.
