TESTS = test_cart test_till test_shelf

check: $(TESTS)
	for test in $(TESTS); do $(RUN) ./$$test || exit; done

test_cart test_till: CPPFLAGS = -DLEAKS
$(TESTS): test.c
	$(CC) -g $(CPPFLAGS) -o $@ $<
