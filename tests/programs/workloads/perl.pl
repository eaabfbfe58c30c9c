#!/usr/bin/perl
# Builds tries of nested hashes, and spells their words out again.
use strict;
use warnings;

sub spell {
    my ($node, $prefix) = @_;
    return %$node ? map { spell($node->{$_}, "$prefix$_") } sort keys %$node : $prefix;
}

for my $round (1 .. 2 * $ARGV[0]) {
    my %trie;
    for my $n (1 .. 4000) {
        my $node = \%trie;
        $node = $node->{$_} //= {} for split //, sprintf '%x', $n * $round * 2654435761 % 2**32;
    }
    my $text = join ' ', spell(\%trie, '');
    $text =~ s/(\d+)/<$1>/g;
    print length $text, ' ', unpack('%32C*', $text), "\n";
}
