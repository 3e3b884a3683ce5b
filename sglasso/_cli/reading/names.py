"""What people call the columns that are not variables."""

import re

_GAP = "[ _.-]?"
_SUBJECT = "subject|subj|sample|participant|respondent|patient|person|individual|student|case|record|user|animal|mouse"
# Words that end in "id" by chance.
_NOT_AN_ID = r"(.*[ _.-])?(p?aid|bid|mid|grid|rapid|hybrid|covid)$|.*(acid|lipid|(?<!ge)oid|fluid|solid|quid|valid)$"

TIME_NAME = re.compile(r"date|datetime|timestamp|time|year|quarter|month|week|day|period", re.IGNORECASE)
LABEL_NAME = re.compile(
    r"|unnamed: ?0|\.\.\.1|#|no\.?|nr\.?|index|idx|obs|row ?\.?(names?|id)?|(.*[ _.-])?id|subject|sample|participant|"
    + TIME_NAME.pattern,
    re.IGNORECASE,
)
ID_NAME = re.compile(
    rf"(?!{_NOT_AN_ID}).*id|id[ _.-].*|id{_GAP}(no|nr|num|number|code)|ident(ifier)?|seqn|key"
    rf"|({_SUBJECT})({_GAP}(no\.?|nr\.?|num|number|code|key|#))?",
    re.IGNORECASE,
)
SUBJECT_NAME = re.compile(rf"({_SUBJECT})({_GAP}(id|name))?|{TIME_NAME.pattern}", re.IGNORECASE)

REMARKS_NAME = re.compile(r"\b(comments?|remarks?|notes?|feedback)\b", re.IGNORECASE)
ANSWER_WORD = re.compile(
    r"agree|satisf|likely|\b(never|rarely|seldom|sometimes|often|usually|always|not at all|somewhat|very)\b",
    re.IGNORECASE,
)

# The heading and the labels of rows that are variables, and the names of columns that are samples.
FEATURE_NAME = re.compile(
    rf"#?(gene|probe|probe{_GAP}set|transcript|protein|metabolite|feature|variable|otu|asv|taxon|entrez|ensembl|hugo)s?"
    rf"({_GAP}gene)?({_GAP}(id|name|symbol)s?)?|id_ref|taxa",
    re.IGNORECASE,
)
# Of those headings, the ones that can stand above integers that are no measurements.
NUMBERED_FEATURE_NAME = re.compile(r"gene|probe|entrez|otu", re.IGNORECASE)
# What stands between a gene's name and its samples, often in numbers.
ANNOTATION_NAME = re.compile(
    rf"((gene|tx|effective){_GAP})?(chr(om(osome)?)?|start|end|stop|strand|length|width|pos|position)",
    re.IGNORECASE,
)
GENE_SYMBOL = re.compile(r"([A-Z][A-Za-z]+)(\d[A-Za-z\d]{0,4})?(-[A-Za-z\d]+)?")
FEATURE_LABEL = re.compile(
    r"ENS[A-Z]*[GTP]\d{11}.*|.+_at|ILMN_\d+|cg\d{8}|N[MR]_\d+.*|(?i:gene|probe|otu|asv)[ _.-]?\d+"
)
SAMPLE_LABEL = re.compile(
    rf"(GSM|[SED]RR)\d+.*|TCGA-.*|GTEX-.*|({_SUBJECT}|donor|cell|ctrl|control|treat(ed|ment)?|tumou?r|normal|wt|ko){_GAP}\d+"
    r"|.*[ _.-]rep_?\d+|.*\.(bam|cel)",
    re.IGNORECASE,
)
