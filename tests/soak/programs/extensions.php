<?php
// PHP opens its extensions with RTLD_DEEPBIND, so blocks cross between two allocators.
$database = new PDO('sqlite::memory:');
$database->exec('CREATE TABLE word(round, text)');
$insert = $database->prepare('INSERT INTO word VALUES (?, ?)');
$collator = new Collator('de_DE');
$speller = new NumberFormatter('fr_FR', NumberFormatter::SPELLOUT);

for ($round = 1; $round <= 40; $round++) {
    $words = array_map(fn($n) => mb_strtoupper($speller->format($n * $round)), range(1, 300));
    $collator->sort($words);

    $document = new DOMDocument();
    $list = $document->appendChild($document->createElement('list'));
    foreach ($words as $word) {
        $list->appendChild($document->createElement('word', $word));
        $insert->execute([$round, preg_replace('/[AEIOUÉ]+/u', '_', $word)]);
    }
    $found = simplexml_load_string($document->saveXML())->xpath('//word[contains(., "CENT")]');

    $picture = imagecreatetruecolor(200, 200);
    imagefilledellipse($picture, 100, 100, 4 * $round, 150, 0x3366cc);
    ob_start();
    imagepng(imagescale($picture, 320));
    $png = ob_get_clean();

    echo count($found), ' ', md5($png), ' ', md5(gmp_strval(gmp_fact(300 * $round))), ' ',
        md5(gzuncompress(gzcompress(iconv('UTF-8', 'UTF-16', implode(' ', $words))))), "\n";
}
echo $database->query('SELECT count(DISTINCT text) FROM word')->fetchColumn(), "\n";
